"""Small models solved exactly on their event tree, with no grid."""
