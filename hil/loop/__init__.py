"""The loop: play, acquire, align, calibrate, resample, estimate, score and save."""
