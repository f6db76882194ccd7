"""A model is data: fields, diffusion, taxis, reactions and invariants."""
