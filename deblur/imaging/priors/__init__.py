"""The sparse priors of the restoration, each as one step of a splitting method."""
