"""System models that users write, and relay selection, which is written the same way."""

from relay_env.models.named import NamedModel
from relay_env.models.protocol import ModelProtocol
from relay_env.models.scenario import (
    CHANNEL_FIELDS,
    ModelScenario,
    is_parameter,
    load_model_scenario,
)
