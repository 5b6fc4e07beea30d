from ._board import save_board as save_board
from ._lens import Lens as Lens
from ._live import survey as survey
from ._photos import calibrate_frames as calibrate_frames
from ._spot import find_spot as find_spot
from ._webcam import Webcam as Webcam
