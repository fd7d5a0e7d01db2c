"""What the Kalman filters share.

A filter is a core, which turns samples into a `Track`. `direct` runs a core as its paper does, and
`tracking` puts it behind the front end that real signals need. `stepping` runs the nonlinear cores
and `linear` the linear ones. `textbook` has the UKF and EKF as plain matrices: start there.
"""
