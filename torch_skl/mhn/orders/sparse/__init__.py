"""Orders under a model in which most effects are 0, as the posterior's chains need them.

`model` lists each event's targets, so that a step costs as much as there are effects, and not d.
`timelines` holds an order for every tumour. `moves` changes those by Gibbs steps, and `exact` draws
them afresh where tumours are small.
"""
