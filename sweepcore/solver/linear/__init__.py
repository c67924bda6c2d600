"""The linear systems of a stiff step: (I - γ h J) k = b, where J is the Jacobian of the rates."""
