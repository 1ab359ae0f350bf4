"""Log earnings as a persistent and a transitory component (Gálvez 2023, appendix A)."""
