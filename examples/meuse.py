"""Zinc in the Meuse flood plain: from a CSV file to a Zarr store and a picture."""

from shared import OUTPUT, meuse, save

ds, area = meuse()
out = ds.krige("zinc", area, mask=area.dist.notnull(), store=OUTPUT / "zinc.zarr", overwrite=True)
print(out.krige.method)
save(out.krige.plot(samples=ds), "meuse")
