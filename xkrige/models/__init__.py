"""What a user states: structures, searches and quantities, as frozen values."""
