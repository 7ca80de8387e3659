"""From an equation and a first law to later ones: by particles in any dimension, and on a grid in one or two."""
