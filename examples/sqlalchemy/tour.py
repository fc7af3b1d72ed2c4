"""alembic upgrade head && python tour.py"""

from models import Folder, engine, retrying
from sqlalchemy import select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session, undefer


def move(id: int, parent_id: int) -> None:
    def work(session: Session) -> None:
        # The UPDATE names only the column that changed.
        session.get_one(Folder, id).move_to(session, session.get_one(Folder, parent_id))

    retrying(work)


with Session(engine) as session:
    home = Folder(name="home")
    work = Folder(name="work", parent=home, size=10)
    photos = Folder(name="photos", parent=home, size=300)
    reports = Folder(name="reports", parent=work, size=20)
    drafts = Folder(name="drafts", parent=work, size=5)
    session.add_all([home, work, photos, reports, drafts])
    session.commit()

    move(work.id, photos.id)
    # At REPEATABLE READ, only a new transaction sees that.
    session.commit()

    print("below photos:", *(f.name for f in photos.descendants(session)))
    print("above drafts:", *(f.name for f in drafts.ancestors(session)))

    after = None
    while page := home.outline(session, 3, after):
        print("page:", *(f"{depth}:{folder.name}" for folder, depth in page))
        after = page[-1][0].id

    listing = select(Folder).filter_by(parent=home).options(undefer(Folder.total_size))
    for folder in session.scalars(listing):
        print(f"size of {folder.name}: {folder.total_size}")

    try:
        move(home.id, drafts.id)
    except IntegrityError:
        print("a cycle is refused")
