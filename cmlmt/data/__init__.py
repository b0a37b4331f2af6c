"""Users' data. Private: import `DS` from `cmlmt`."""
