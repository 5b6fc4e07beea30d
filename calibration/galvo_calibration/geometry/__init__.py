"""Lines, and the hyperboloids that turning mirrors make of them."""
