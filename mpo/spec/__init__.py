"""From a YAML config to a validated problem, with errors that name the file, line and key."""
