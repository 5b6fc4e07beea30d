"""Geometry and fitting. Private: `galvo` exports the parts that users may rely on."""
