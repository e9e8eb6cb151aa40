from .history.bases import write_history_modes as write_history_modes
from .history.training import fit_history as fit_history
from .paper.bases import write_paper_basis as write_paper_basis
from .paper.training import fit_paper as fit_paper
from .polynomial.bases import write_default_basis as write_default_basis
from .polynomial.training import fit_default as fit_default
