"""What a model.toml may say: parameters, units, attributes and needs."""
