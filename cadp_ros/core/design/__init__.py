"""The offline search for a first gain and its proof."""
