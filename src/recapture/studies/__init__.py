"""Work that takes many fits: model sets, averaging, bootstraps and simulation studies."""
