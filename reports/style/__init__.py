"""How every figure looks, and where its panels go."""
