def resolve_plots(*a):
    pass
