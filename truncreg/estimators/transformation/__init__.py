"""Dependent truncation, by a latent entry time (Qian, Chiou and Betensky, 2022)."""
