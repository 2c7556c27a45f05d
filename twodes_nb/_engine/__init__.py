"""How it is simulated. Energies are in cm⁻¹ and times in fs/ħ, so their product is a phase."""
