"""The bundled processes, one a module. `model.registry` finds them by name."""
