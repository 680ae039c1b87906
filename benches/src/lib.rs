//! Comparisons of Marcel with its peers.
