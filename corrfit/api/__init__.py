"""What users call and hold. Only this layer has objects that predict, plot and save."""
