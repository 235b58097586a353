"""The compiled inner loops. Each runs on one path, or on a block of paths at once."""
