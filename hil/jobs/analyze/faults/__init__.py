"""Whether a disturbance is a fault, and which phases it joins."""
