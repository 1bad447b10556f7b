"""A request to credit a charge."""

from typing import Annotated

from pydantic import Field, StringConstraints

from .fields import Amount, Model, Name


class Credit(Model):
    """Takes back all or part of one lease, fee or assignment."""

    market: Name
    record: Annotated[str, StringConstraints(min_length=1, max_length=64)] = Field(description="The charge's id.")
    id: Name = Field(description="Your own name for this credit, such as a ticket's number. It counts once.")
    amount: Annotated[Amount, Field(gt=0)] | None = Field(default=None, description="By default all that is left.")
    reason: Annotated[str, StringConstraints(max_length=1000)] | None = None
