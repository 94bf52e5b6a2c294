"""The equations that are typed under `[fields]`: their weak forms, and what may be wrong with them."""
