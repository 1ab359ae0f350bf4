"""The semi-structural model of Gálvez (2023): rules in latent earnings, wealth and age."""
