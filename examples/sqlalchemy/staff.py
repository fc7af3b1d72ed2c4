"""alembic upgrade head && python staff.py"""

from models import Employee, engine
from sqlalchemy.orm import Session

with Session(engine) as session:
    ann, bob, cat = (Employee(name=name) for name in ("ann", "bob", "cat"))
    session.add_all([ann, bob, cat])
    session.flush()

    # Each row's UPDATE changes both trees.
    bob.manager_id, bob.mentor_id = ann.id, cat.id
    cat.manager_id, cat.mentor_id = bob.id, ann.id
    session.commit()

    print("ann manages:", *(e.name for e in ann.below(session, "manager_id")))
    print("ann mentors:", *(e.name for e in ann.below(session, "mentor_id")))
