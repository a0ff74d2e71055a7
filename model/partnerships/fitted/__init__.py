"""Networks with the meaning of a temporal ERGM, fitted and simulated without MCMC."""
