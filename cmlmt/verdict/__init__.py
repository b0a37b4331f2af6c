"""What the end point of a search is: its return code and findings. Private."""
