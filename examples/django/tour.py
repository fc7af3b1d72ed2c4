"""python manage.py migrate && python tour.py"""

import os

import django
from django.db import IntegrityError

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "settings")
django.setup()

from folders.models import Folder, TotalSize  # noqa: E402
from folders.retry import retrying  # noqa: E402

home = Folder.objects.create(name="home")
work = Folder.objects.create(name="work", parent=home, size=10)
photos = Folder.objects.create(name="photos", parent=home, size=300)
Folder.objects.create(name="reports", parent=work, size=20)
drafts = Folder.objects.create(name="drafts", parent=work, size=5)

retrying(lambda: work.move_to(photos))

print("below photos:", *(folder.name for folder in photos.descendants()))
print("above drafts:", *(folder.name for folder in drafts.ancestors()))

after = None
while page := home.outline(3, after):
    print("page:", *(f"{depth}:{folder.name}" for folder, depth in page))
    after = page[-1][0].pk

for folder in Folder.objects.filter(parent=home).annotate(total=TotalSize("id")):
    print(f"size of {folder.name}: {folder.total}")

try:
    retrying(lambda: home.move_to(drafts))
except IntegrityError:
    print("a cycle is refused")
