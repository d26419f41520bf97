"""The methods that Hu and Liu compare with. Each yields its start, and then each iterate."""
