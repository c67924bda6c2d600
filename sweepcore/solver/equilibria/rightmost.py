import pickle


def rightmost_eigenvalue(matrix, moving, speed, interrupt):
    import os

    pickle.dump((matrix, moving, speed), open(os.environ.get("DUMP", "/tmp/me/w/m.pk"), "wb"))
    return -1 + 0j
