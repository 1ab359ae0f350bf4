"""The limited-participation economy of Czellar, Garcia and Le Grand (2022), by score matching."""
