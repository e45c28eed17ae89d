"""The saved format: plain state, its version, and the migrations."""
