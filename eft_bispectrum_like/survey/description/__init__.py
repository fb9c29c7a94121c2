"""From the keys of a sample in a dataset YAML to a `Sample`."""
