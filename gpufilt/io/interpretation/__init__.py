"""What interpreters exchange as text: horizons, fault sticks, fault surfaces and tables."""
