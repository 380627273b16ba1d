"""MCMC under the sparse prior, for any number of events.

Each tumour carries a history: the order of its events, and the waits between them. Given those,
every row of θ is a Poisson regression. All steps leave the true posterior unchanged, and their cost
follows the number of effects that are not 0.
"""
