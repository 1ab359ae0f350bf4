"""Series quantile models with a latent state, and their stochastic EM."""
