"""TransFusionOdom's arrays: the vertex and normal maps, and the RGB-D planes if it takes them."""

from learned_odom.arrays import Array
from learned_odom.features.range_image import RangeImage
from learned_odom.features.stacked import rgbd_planes, stack_images, stack_pair
from learned_odom.features.warp import Guess
from learned_odom.geometry.so3 import so3_log
from learned_odom.inference.feeds import ScanFeed, ScanPair
from learned_odom.sensors.measurements import CalibratedImage


class TransFusionFeed(ScanFeed):
    def scan_arrays(
        self, range_image: RangeImage, image: CalibratedImage | None
    ) -> dict[str, Array]:
        shapes = self.preprocessing
        return {"rgbd": rgbd_planes(image, shapes.image_shape)} if shapes.rgbd else {}

    def inputs(self, pair: ScanPair, guess: Guess | None) -> dict[str, Array]:
        feed = super().inputs(pair, guess) | {"imu": pair.imu_image}
        if self.preprocessing.rgbd:
            feed |= stack_images(pair.before["rgbd"], pair.now["rgbd"])
        if guess is None:
            feed["vertex"], feed["normal"] = stack_pair(pair.previous, pair.current)
        else:
            turn = so3_log(guess.motion[:3, :3])
            feed["imu"] = self.design.warp_imu_image(
                feed["imu"], turn, guess.rotation_sigma, pair.interval
            )
        return feed
