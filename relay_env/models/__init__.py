"""System models that users write, and relay selection, which is written the same way."""

from relay_env.models.checked import common_step
from relay_env.models.described import Described
from relay_env.models.named import NamedModel
from relay_env.models.protocol import ModelProtocol
from relay_env.models.scenario import CHANNEL_FIELDS, is_parameter
from relay_env.models.state.checked import CheckedStateModel
from relay_env.models.state.declarations import Limit
from relay_env.models.state.events import outcomes_of
from relay_env.models.state.frame import Amount
from relay_env.models.state.protocol import StateProtocol
from relay_env.models.state.running import Outlook
