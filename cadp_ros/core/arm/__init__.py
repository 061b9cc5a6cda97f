"""The regulator and the loop of an arm, whose rigid-body dynamics are cancelled."""
