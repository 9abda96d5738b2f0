"""The plan's JSON Schema, for editors."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from trialgap.config.analyses import settings_classes
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.plan import Plan


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def plan_schema() -> dict[str, Any]:
    models: list[type[BaseModel]] = [Plan, *dict.fromkeys(settings_classes().values())]
    references, schema = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_WithoutTitles
    )
    definitions = schema["$defs"]
    # Choosing the class by `method`, not by trying each, lets an editor name the faulty key.
    definitions[AnalysisSettings.__name__] = {
        "type": "object",
        "required": ["method"],
        "properties": {"method": {"enum": list(settings_classes())}},
        "allOf": [
            {
                "if": {"properties": {"method": {"const": name}}, "required": ["method"]},
                "then": references[model, "validation"],
            }
            for name, model in settings_classes().items()
        ],
    }
    plan = definitions.pop(Plan.__name__)
    return {"$schema": _WithoutTitles.schema_dialect, **plan, "$defs": definitions}
