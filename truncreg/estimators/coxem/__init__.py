"""The Cox likelihood conditional on each window (Rennert and Xie)."""
