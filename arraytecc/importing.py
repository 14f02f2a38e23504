"""A lock for the libraries that are imported only when they are needed."""

import threading

# scikit-learn's modules import each other, so two threads that start on different ones can fail.
ONE_IMPORT_AT_A_TIME = threading.Lock()
