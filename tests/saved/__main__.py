import pickle

from tests import saved
from truncreg.saving.files import FORMAT_VERSION

results = [saved.fit(name) for name in saved.MODELS]
# Mode "x": a released format's file is never rewritten.
with open(saved.HERE / f"format-{FORMAT_VERSION}.pickle", "xb") as stream:
    pickle.dump([(result, saved.numbers(result)) for result in results], stream, protocol=4)
