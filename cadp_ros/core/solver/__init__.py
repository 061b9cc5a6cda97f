"""What `sdp_server` does: policy iteration and the semidefinite programs."""
