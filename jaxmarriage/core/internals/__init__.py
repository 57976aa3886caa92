"""Every use of JAX's internals. Each has a test that names what it assumes."""
