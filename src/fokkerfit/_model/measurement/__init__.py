"""How a particle's state becomes a row of data. `chain` joins the steps, and `build` makes them from the options."""
