"""The run folder: a manifest, the config with its data, and parquet tables."""
